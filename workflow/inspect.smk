# How ringfisher reads the rules without running them. A module has its own Python namespace, while
# all main Snakefiles in one process share theirs, and a second run would alter the first.
module inspected:
    snakefile:
        "../Snakefile"


use rule * from inspected
