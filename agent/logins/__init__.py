"""The logins that the page and the HMI nodes share."""
