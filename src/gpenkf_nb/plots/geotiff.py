"""Where `gpenkf export` finds its command."""

from gpenkf_nb.housing.maps.export import export_command

__all__ = ["export_command"]
