//! Bits that others produced.

use dot16_fec::{Kernel, cc, crc, ctc, randomize};

fn hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}

fn bits(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1)).collect()
}

/// IEEE 802.16-2009, 8.4.9.4.4.
#[test]
fn the_standards_worked_example_comes_out() {
    let mut block = hex("ACBCD2114DAE1577C6DBF4C9");
    randomize(&mut block);
    assert_eq!(block, hex("558AC4A53A1724E163AC2BF9"));
    assert_eq!(cc::encode(&block), bits(&hex("4B047DFA42F2A5D5F61C021A5851E9A309A24FD58086BD1E")));
}

/// DL-MAP blocks of an 802.16e base station at QPSK 1/2, before and after coding. They were decoded from
/// `testbench/msvc/softbits.txt` in github.com/chemeris/wimax-scanner, revision 4511153.
const OVER_THE_AIR: [(&str, &str); 3] = [
    (
        "D02F04000E8A0001011D01F14072800000000000587812FFFFC00000830FFFFC02000434FFFFD000C0CE807CB18521FF",
        "1565C9415D2586B14CBDB616F2A0B85A189228FF8D5BA62F2F87C115758E1C31442DAC3E0F19A287CA63AE8474AB237D\
         960756DD6BA4F8F829491831B61CC6B38DBB0E1F8B7D3D0439B32846C666A885981F147742B8D3782EA49487503B6A09",
    ),
    (
        "D02804000E8B0001011D01F14072800000000000587812FF",
        "4D82FE912C4BF057210BAF4E1584DA41286F1749E490F057504610D43140B2250C1DBAA2BF47E9CA89D4CE10357719D9",
    ),
    (
        "FFC00000C34FFFFD000C0CE87179DE8DFFFF",
        "7B4F084D6586AABDB323FDFD5683EFF1AAD2CCD8F59310473DB9E584AD489F2D816F27B5",
    ),
];

#[test]
fn a_real_base_stations_blocks_encode_and_decode() {
    for (information, coded) in OVER_THE_AIR {
        let (mut block, coded) = (hex(information), bits(&hex(coded)));
        randomize(&mut block);
        assert_eq!(ctc::encode(&block)[..coded.len()], coded);

        let llrs: Vec<i16> = coded.iter().map(|&bit| 60 - 120 * i16::from(bit)).collect();
        let mut decoded = vec![0; block.len()];
        assert!(ctc::Decoder::new(Kernel::best(), 8).decode(&llrs, &mut decoded, ctc::Stop::Early));
        assert_eq!(decoded, block);
    }
}

/// The same base station's frame control header: 24 bits sent twice, not randomised.
#[test]
fn a_real_base_stations_header_encodes() {
    assert_eq!(cc::encode(&hex("FD2200FD2200")), bits(&hex("DB627FD8003F6ED0004924B6")));
    assert_eq!(cc::encode(&hex("FD21C0FD21C0")), bits(&hex("FF6276FC00366E42402406ED")));
}

#[test]
fn checksums_match_the_standard_and_the_air() {
    assert_eq!(crc::crc8(&hex("80AAAA0F0F")), 0xD5);
    assert_eq!(crc::crc8(&hex("40401A06C4")), 0x5A);
    assert_eq!(crc::crc16(b"123456789"), 0xD64E);
    assert_eq!(crc::crc32(&hex("40401A06C45ABCF65721E75536C827A8D71B432CA548")), 0x1BD1_BA21);
    assert_eq!(crc::crc32(&hex(OVER_THE_AIR[0].0)[..43]), 0x7CB1_8521);
}

/// The W streams and the other sizes have no vector from the air. These are zlib CRCs of the mother code words
/// that a separate model of the standard gives for the start of the randomiser's sequence.
#[test]
fn every_block_size_matches_a_separate_model() {
    const EXPECTED: [u32; 17] = [
        0xE29AD84F, 0x787C9532, 0xDAD95439, 0xE32747E7, 0x6E26CC80, 0xAA776138, 0x12CE0830, 0x6C16FB47,
        0x28E23B7C, 0x8737A2A9, 0x91863D46, 0xF774BDFA, 0xCF1D14C9, 0xAE391A60, 0xAB6C408E, 0x77E64881,
        0x1B772E98,
    ];
    let zlib = ::crc::Crc::<u32>::new(&::crc::CRC_32_ISO_HDLC);
    for (bytes, expected) in ctc::BLOCK_BYTES.into_iter().zip(EXPECTED) {
        let mut block = vec![0; bytes];
        randomize(&mut block);
        let coded = ctc::encode(&block);
        let packed: Vec<u8> =
            coded.chunks(8).map(|bits| bits.iter().fold(0, |byte, bit| 2 * byte + bit)).collect();
        assert_eq!(zlib.checksum(&packed), expected, "{bytes} bytes");
    }
}
