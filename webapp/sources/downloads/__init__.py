"""Files from archives. docs/archives.md tells what users and administrators see of this.

registry      the archives, as data                   transport   one address to its bytes
cache         what came, and what was not there       downloader  a wanted file from the first mirror that has it
holdings      what a dataset has                      completing  what it lacks, fetched; `orbits` for those
networks      a dataset from a box and dates          checking    which archives answer
availability  whether a missing file may yet come     station_*   a network's lists, the choice from them, the files
"""
