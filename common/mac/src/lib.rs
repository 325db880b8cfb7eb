//! IEEE 802.16e MAC PDUs, management messages and connections.
