# A laptop or a workstation: what `make` and `ringfisher run` use.
cores: all
rerun-incomplete: true
show-failed-logs: true
# ringfisher locks the output folder itself, with a lock that a killed run does not leave behind.
nolock: true
