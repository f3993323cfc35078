"""From YAML files to one checked config.

`yaml_file` reads a file, and `loading` merges the files and checks them against the `schema`, whose
parts are in `experiment`, `keys`, `sections` and `values`. `limits` then refuses what could not
finish. A job sees only the keys that its rule names, as `settings`.
"""
