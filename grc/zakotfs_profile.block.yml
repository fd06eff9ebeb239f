id: variable_zakotfs_profile
label: Zak-OTFS Profile
category: '[Zak-OTFS]'
flags: [show_id, python]

parameters:
-   id: profile
    label: Profile
    dtype: raw
    default: "'narrow-15k'"
    options: ["'narrow-15k'", "'narrow-30k'", "'5mhz'", "'10mhz'", "'20mhz'", "'narrow-15k-ofdm'",
        "'narrow-30k-ofdm'", "'5mhz-ofdm'", "'10mhz-ofdm'", "'20mhz-ofdm'", "'narrow-15k-comb'",
        "'narrow-30k-comb'", "'5mhz-comb'", "'10mhz-comb'", "'20mhz-comb'", "'hills-720k'",
        "'hills-720k-comb'", "'city-720k'", "'city-720k-comb'", "'grid-32x16'"]
-   id: changes
    label: Changes
    dtype: raw
    default: '{}'

value: ${ zakotfs.load_profile(profile).replace(**changes) }

templates:
    imports: from gnuradio import zakotfs
    var_make: self.${id} = ${id} = zakotfs.load_profile(${profile}).replace(**${changes})

documentation: |-
    Holds one profile for all the blocks of a flowgraph. Enter this block's ID as their Profile.
    It also provides the rates, as ID.sample_rate_hz and ID.bandwidth_hz.

    Changes is a dictionary of profile keys to replace, such as dict(pilot='point',
    pilot_energy=0.5).

file_format: 1
