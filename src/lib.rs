//! Check, repair and dump Redis and Valkey data files.
