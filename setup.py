"""The plugin's folder is itself the package ``flowtile``, so the packages found in it get that prefix."""

from setuptools import find_packages, setup

setup(
    packages=[
        "flowtile",
        *(f"flowtile.{name}" for name in find_packages(include=["algorithms*", "core*", "provider*"])),
    ]
)
