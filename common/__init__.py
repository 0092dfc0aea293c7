"""What two or more daemons need, a subpackage a layer. Private, except `common.fec.__all__`."""
