from .folder import read_scope_folder, scope_files

__all__ = ["read_scope_folder", "scope_files"]
