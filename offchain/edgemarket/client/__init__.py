"""The client, through which every role acts."""
