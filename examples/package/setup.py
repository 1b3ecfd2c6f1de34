from setuptools import setup

import conslaw

setup(ext_modules=conslaw.extensions(["specs/mkdv.py"], package="waves"))
