"""The methods of estimation, one to a module. Beside them lie their helpers, which `protocol` does not mention."""
