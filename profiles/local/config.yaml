# A laptop or a workstation: what `make` and `ringfisher run` use.
cores: all
# The default starts a solver each time that a job ends, while a core waits.
scheduler: greedy
rerun-incomplete: true
show-failed-logs: true
# ringfisher locks the output folder itself, with a lock that a killed run does not leave behind.
nolock: true
