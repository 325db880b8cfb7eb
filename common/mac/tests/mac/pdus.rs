//! Headers, PDUs and bursts.

use dot16_mac::*;
use proptest::prelude::*;

use crate::hex;

/// The CRC-32 example of IEEE 802.16, whose header asks for encryption.
#[test]
fn the_standards_pdu_passes_both_checks_and_is_refused_as_encrypted() {
    let pdu = hex("40401A06C45ABCF65721E75536C827A8D71B432CA5481BD1BA21");
    assert!(matches!(parse_burst(&pdu).collect::<Vec<_>>()[..], [Err(Error::Unsupported(_))]));
}

/// The header check example of IEEE 802.16.
#[test]
fn a_bandwidth_request_matches_the_standards_bytes_both_ways() {
    let request = BandwidthRequest { cid: Cid(0x0F0F), bytes: 0xAAAA, kind: RequestKind::Incremental };
    let mut burst = Vec::new();
    request.write(&mut burst);
    assert_eq!(burst, hex("80AAAA0F0FD5"));
    assert!(parse_burst(&burst).eq([Ok(Item::Request(request))]));
}

#[test]
fn a_report_of_the_cinr_comes_back_within_its_range() {
    for (sent, read) in [(-128, -32), (-32, -32), (7, 7), (95, 95), (127, 95)] {
        let request =
            |half_db| BandwidthRequest { cid: Cid(9), bytes: 5, kind: RequestKind::WithCinr { half_db } };
        let mut burst = Vec::new();
        request(sent).write(&mut burst);
        assert!(parse_burst(&burst).eq([Ok(Item::Request(request(read)))]));
    }
}

#[test]
fn a_damaged_payload_costs_one_pdu_and_a_damaged_header_the_rest() {
    let mut burst = Vec::new();
    (1..=3).for_each(|cid| write_pdu(Cid(cid), &[0; 10], &mut burst));
    burst[10] ^= 1;
    assert!(parse_burst(&burst).map(Result::err).eq([Some(Error::Crc), None, None]));
    burst[22] ^= 1;
    assert!(parse_burst(&burst).map(Result::err).eq([Some(Error::Crc), Some(Error::HeaderCheck)]));
}

proptest! {
    #[test]
    fn a_burst_gives_back_its_pdus(
        sent in prop::collection::vec((any::<u16>(), prop::collection::vec(any::<u8>(), 1..=MAX_PDU_BYTES - PDU_OVERHEAD)), 0..4),
        padding in 0usize..8,
    ) {
        let mut burst = Vec::new();
        sent.iter().for_each(|(cid, payload)| write_pdu(Cid(*cid), payload, &mut burst));
        burst.resize(burst.len() + padding, PADDING);
        let read = parse_burst(&burst).map(|item| match item {
            Ok(Item::Pdu(pdu)) => (pdu.cid.0, pdu.whole().unwrap().to_vec()),
            other => panic!("{other:?}"),
        });
        prop_assert_eq!(read.collect::<Vec<_>>(), sent);
    }

    /// Without a CRC-32, and behind a sound header, garbage reaches the subheaders and the receiver.
    #[test]
    fn garbage_behind_a_sound_header_delivers_no_more_than_it_holds(
        pdus in prop::collection::vec((prop::sample::select(vec![0u8, 0x0C, 0x0A, 0x33]), prop::collection::vec(any::<u8>(), 0..200)), 1..20),
        arq: bool,
    ) {
        let config = if arq { ConnectionConfig::arq(16) } else { ConnectionConfig::unacknowledged() };
        let (mut receiver, mut burst) = (Receiver::new(Cid(1), config), Vec::new());
        for (kind, body) in pdus {
            let header = [kind, 0, (HEADER_BYTES + body.len()) as u8, 0, 1];
            burst.extend([&header[..], &[dot16_fec::crc::crc8(&header)], &body].concat());
        }
        for (frame, item) in (0..).step_by(9).zip(parse_burst(&burst)) {
            if let Ok(Item::Pdu(pdu)) = item {
                receiver.accept(&pdu, frame);
            }
            receiver.tick(frame);
            receiver.feedback(frame);
        }
        prop_assert!(std::iter::from_fn(|| receiver.pop()).map(|sdu| sdu.len()).sum::<usize>() <= burst.len());
    }
}
