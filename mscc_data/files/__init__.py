"""One interface to files in a folder, on a web host, on the Hugging Face Hub or in a bucket."""
