"""From sources to accepted policies and rejects.

`reading` is the way in. It makes a `plan` from the configuration and the sources' headers, and a runtime brings each
policy's records together. `acceptance` then validates them batch by batch, with one of the `layouts`.
"""
