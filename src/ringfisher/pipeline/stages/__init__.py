"""The function that each rule runs, in a module named after the rule's file."""
