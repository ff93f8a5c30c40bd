"""The eigenbasis of the annulus."""
