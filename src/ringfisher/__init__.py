"""ringfisher"""
