"""Reading a store's samples as batches of torch tensors, and recording which data were used."""
