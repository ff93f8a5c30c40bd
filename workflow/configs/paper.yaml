# The paper's own choices where they differ from the defaults: its galaxy and its macro parameters.
# The picture is ESA/Hubble heic0910s (NASA, ESA and the Hubble SM4 ERO Team, CC BY 4.0).
source:
  image: https://cdn.esahubble.org/archives/images/large/heic0910s.jpg
macro:
  parametrization: polar
solver:
  chunks: 2
