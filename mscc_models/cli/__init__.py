"""The commands that train, evaluate, run and export methods, with one module for each command.

No command imports torch before it has work to do, which keeps `--help` fast. A command's options
have the names of the parameters of the public function that it calls, so they are passed on as
`**arguments`. A command's docstring is its help text.
"""
