//! The three checksums of IEEE 802.16. None is bit-reflected, and all are sent high byte first.

use crc::{Crc, Table};

static HCS: Crc<u8> = Crc::<u8>::new(&crc::CRC_8_SMBUS);
static HARQ: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&crc::CRC_16_GENIBUS);
static PDU: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&crc::CRC_32_BZIP2);

/// The header check sequence: polynomial 0x07, starting from zero.
pub fn crc8(bytes: &[u8]) -> u8 {
    HCS.checksum(bytes)
}

/// The checksum of a HARQ burst: polynomial 0x1021, starting from ones, inverted.
pub fn crc16(bytes: &[u8]) -> u16 {
    HARQ.checksum(bytes)
}

/// The checksum of a MAC PDU: polynomial 0x04C11DB7, starting from ones, inverted.
pub fn crc32(bytes: &[u8]) -> u32 {
    PDU.checksum(bytes)
}
