"""From carrier phase to misclosures, for one session. In the order in which the data flow:

For each station (`preparation`)
    `combinations`, `arcs`               combine the two carriers, and cut the phases into arcs
    `code_positioning`                   a position to a metre or two
    `sky`, `observation_model`, `rays`   observed less modelled
    `cycle_slips`                        repair slips, and join the arcs again
    `ppp`                                precise point positioning: the absolute delay

For the network (`solve`)
    `clusters`, `fixing`                 adjust a few neighbours at a time: float, then fixed
    `shared_air`                         the prior that neighbours' delays and gradients are alike
    `arc_graph`                          the rays in double differences, and the arcs that are the datum
    `ambiguities`, `conditioning`        the integers, wide lane and then narrow lane
    `bridges`                            one clock for each satellite, where stations track different carriers
    `known_coordinates`                  hold the user's coordinates where the data agree
    `earlier_coordinates`                let earlier sessions' coordinates serve a short one
    `solution`                           what is handed on

`parameters`, `normals` and `adjustment` are the least squares that both use, and `noise` weighs the systems.
`plausibility` finds what cannot be right, and `notices` tells the user what was left out.
`rover` and `integer_search` position a moving receiver.
Angles are in radians, times in GPS seconds, and positions Earth-fixed in metres.
"""
