//! What arrives over the air. Check sums are made right here, as a fuzzer would hardly guess them.

use dot16_access::{Air, Connections, Detail, Report, flow};
use dot16_core::FlowId;
use dot16_fec::crc::{crc8, crc16};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{Cid, HEADER_BYTES, MAX_SDU_BYTES, Message, write_pdu};
use dot16_phy::aas::{Dla, Pmap, Ula, cqich};
use dot16_phy::downlink::{GroupIe, IE_BYTES, Ie, SystemInfo};
use dot16_phy::numerology::Numerology;

use super::{joined, pieces, town};

pub fn message_seeds() -> Vec<Vec<u8>> {
    let lines = include_str!("../../../common/mac/tests/mac/messages.txt").lines();
    let digits = lines.filter(|line| !line.starts_with([' ', '#'])).filter_map(|line| line.split(' ').nth(1));
    let byte = |digits: &str, at: usize| u8::from_str_radix(&digits[at..at + 2], 16).expect("hexadecimal");
    digits.map(|digits| (0..digits.len()).step_by(2).map(|at| byte(digits, at)).collect()).collect()
}

pub fn message(input: &[u8]) -> Option<()> {
    let message = Message::decode(input).ok()?;
    assert_eq!(Message::decode(&message.encode()), Ok(message));
    Some(())
}

pub fn connection_seeds() -> Vec<Vec<u8>> {
    let feedback = b"\x00\x00\x00\x21\x02\x84\xC0\x00\x55\x55";
    vec![joined(&[
        &b"\x04\x09"[..],
        b"\x05\x40",
        b"\x06",
        b"\x07\x09",
        feedback,
        b"\x00\x01\x0C\x00\x00data",
    ])]
}

/// One end of a mobile's connections, while its peer sends anything. Each piece is one thing that happens.
pub fn connection(input: &[u8]) -> Option<()> {
    const BASIC: Cid = Cid(1);
    let mut end = Connections::new(FlowDirection::Up, BASIC);
    for sfid in 1..=4 {
        let direction = if sfid <= 2 { FlowDirection::Down } else { FlowDirection::Up };
        end.open(ServiceFlow {
            sfid,
            direction,
            arq_block_bytes: (sfid % 2 == 1).then_some(16),
            ..Default::default()
        });
    }
    let (mut in_harq, mut delivered) = (Vec::new(), None);
    for piece in pieces(input) {
        match *piece {
            [0, flow, subheaders, ref body @ ..] => {
                let [high, low] =
                    if flow == 0 { BASIC } else { flow::cid_of(FlowId(flow.into())) }.0.to_be_bytes();
                let [long, short] = ((HEADER_BYTES + body.len()) as u16).to_be_bytes();
                let header = [subheaders, long, short, high, low];
                end.accept(&[&header[..], &[crc8(&header)], body].concat());
            }
            [1, ref burst @ ..] => _ = end.accept(burst),
            [2] => end.resume(BASIC),
            [flow @ (3 | 4), size] => {
                _ = end.push(FlowId(flow.into()), vec![7; usize::from(size).pow(2) / 4].into(), None)
            }
            [5, room] => {
                let (room, mut burst) = (usize::from(room).pow(2) / 4, Vec::new());
                in_harq.push(end.fill(room, &mut burst, None));
                assert!(burst.len() <= room && dot16_mac::parse_burst(&burst).all(|item| item.is_ok()));
            }
            [6, ref failed @ ..] if !in_harq.is_empty() => end.settle(&in_harq.remove(0), failed.is_empty()),
            [7, frames] => (0..frames).for_each(|_| end.tick()),
            _ => {}
        }
        while end.pop_message().is_some() {}
        while let Some((_, packet)) = end.pop_packet() {
            assert!((1..=MAX_SDU_BYTES).contains(&packet.len()));
            delivered = Some(());
        }
        assert_eq!(end.backlog() == 0, end.least_room() == 0);
    }
    delivered
}

pub fn signal_seeds() -> Vec<Vec<u8>> {
    let info = SystemInfo::new(Numerology::default(), 7).to_bytes();
    let others =
        [&b"\x00\x09\x12\x36\xA7"[..], b"\x01\x03\x20\0\0\0", b"\x02\x1B\xF0\xFD\x6C\xA0", b"\x03\x15\x0B"];
    others.into_iter().map(Vec::from).chain([[&[4], &info[..]].concat()]).collect()
}

/// Assignment IEs, the relay zone's signals and the BCH. The first byte says which.
pub fn signal(input: &[u8]) -> Option<()> {
    match input.split_first()? {
        (0, bytes) => {
            let ie = Ie::parse(bytes.try_into().ok()?)?;
            assert_eq!(ie.to_bytes(), bytes);
        }
        (1, [width, bytes @ ..]) => {
            let ie = group_ie(bytes, |_| Some(usize::from(width % 9)))?;
            let again = ie.to_bytes(0, usize::from(width % 9)).expect("it came from one IE");
            let read = GroupIe::parse(&again, 0, |_| Some(usize::from(width % 9))).expect("our own bytes");
            assert_eq!(read.to_bytes(0, usize::from(width % 9)), Some(again));
        }
        (2, bytes) => {
            let payload = bytes.try_into().ok()?;
            assert_eq!(Pmap::from_bytes(payload).to_bytes(), payload);
            assert!(Ula::from_bytes(payload).is_none_or(|ula| ula.to_bytes() == payload));
            let dla = Dla::from_bytes(payload).to_bytes();
            assert_eq!(Dla::from_bytes(dla).to_bytes(), dla);
        }
        (3, words) if (1..=8).contains(&words.len()) => {
            let words: Vec<_> = words.iter().map(|&word| (word < 32).then_some(word)).collect();
            assert_eq!(cqich::unpack(&words).power.len(), words.len());
        }
        (4, bytes) => {
            let info = SystemInfo::from_bytes(bytes)?;
            assert_eq!(SystemInfo::from_bytes(&info.to_bytes()), Some(info));
            for (word, bits) in
                (0..Detail::words(&info)).flat_map(|word| (0..64).map(move |bits| (word, bits)))
            {
                assert!(
                    Detail::from_bits(&info, word, bits).to_bits() < 64
                        && Report::from_bits(bits).to_bits() < 64
                );
            }
        }
        _ => return None,
    }
    Some(())
}

fn group_ie(bytes: &[u8], width: impl Fn(&GroupIe) -> Option<usize>) -> Option<GroupIe> {
    let (first, later) = bytes.split_at_checked(IE_BYTES)?;
    let parts = [first, later].into_iter().filter(|part| !part.is_empty());
    let sealed: Vec<_> = parts.flat_map(|part| [part, &crc16(part).to_be_bytes()].concat()).collect();
    GroupIe::parse(&sealed, 0, width)
}

pub fn descriptor_seeds() -> Vec<Vec<u8>> {
    let seed = |cell| {
        let air = Air::for_cell(cell, 0).expect("the town is valid");
        let [ucd, dcd] = air.descriptors().map(|message| message.encode());
        joined(&[air.dl.info().to_bytes().to_vec(), ucd, dcd, b"\x20\x40\0\0\0\0\x40\0".to_vec()])
    };
    town().nodes.iter().filter_map(|node| node.cell()).map(seed).collect()
}

/// A cell's BCH, UCD and DCD, and then a GRA IE that is read by them.
pub fn descriptors(input: &[u8]) -> Option<()> {
    let mut pieces = pieces(input);
    let mut bytes = pieces.next()?.to_vec();
    pieces.by_ref().take(2).for_each(|message| write_pdu(Cid::BROADCAST, message, &mut bytes));
    let air = Air::from_bytes(&bytes)?;
    assert!(Air::from_bytes(&air.to_bytes()).is_some_and(|again| again.to_bytes() == air.to_bytes()));
    for slot in 0..air.feedback_slots().min(4) {
        let frame = air.feedback.frames_until(slot, 0);
        assert!(air.feedback.channel(slot, frame).is_some());
    }
    if let Some(ie) = pieces.next().and_then(|bytes| group_ie(bytes, |ie| Some(air.codebook(0, ie)?.width())))
    {
        air.group_bursts(0, &ie, &air.codebook(0, &ie).expect("the IE was read by it"));
    }
    Some(())
}
