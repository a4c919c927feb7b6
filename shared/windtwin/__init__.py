"""The science behind the twin.

The public names are those in the `__all__` of this package and of its subpackages. A module or
package whose name starts with an underscore is private and may change in any release.
"""

from windtwin.core.errors import InputError

__all__ = ["InputError"]
