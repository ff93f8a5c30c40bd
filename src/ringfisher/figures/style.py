STYLE = {}
