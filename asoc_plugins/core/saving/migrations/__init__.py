"""All that reads an older format. The rest of the library knows only the present one."""
