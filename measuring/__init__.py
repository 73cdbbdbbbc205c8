"""What `make bench` and `make calibrate` share: results that outlive an interruption."""
