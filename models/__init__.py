"""The mathematics of a site. Nothing here touches a socket, a file or the time of day."""
