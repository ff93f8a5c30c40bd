"""From settings to the science objects. The workflow's stages and the library share this layer."""
