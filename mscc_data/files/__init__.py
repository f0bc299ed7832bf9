"""Files in a folder, on a web host or in a bucket, behind one interface."""
