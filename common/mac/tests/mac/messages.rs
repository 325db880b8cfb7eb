//! Management messages. `suites/wireshark` has tshark read the same bytes.

use dot16_mac::Cid;
use dot16_mac::message::*;
use proptest::prelude::*;

const MOBILE: Address = [2, 0x16, 0, 0, 0, 7];
const WEST: Address = [2, 0x16, 0, 0, 0, 1];
const EAST: Address = [2, 0x16, 0, 0, 0, 2];

/// The bytes of each message in `messages.txt`.
fn literals() -> Vec<(&'static str, Vec<u8>)> {
    let entries = include_str!("messages.txt").lines().filter(|line| line.starts_with(char::is_uppercase));
    entries.map(|line| line.split_once(' ').unwrap()).map(|(name, text)| (name, crate::hex(text))).collect()
}

fn descriptors_and_entry() -> Vec<Message> {
    let capabilities = Capabilities {
        enhanced_fast_feedback: true,
        enhanced_ul_ack: true,
        max_power_half_dbm: Some(46),
        profile: vec![],
    };
    vec![
        Message::Ucd(Ucd {
            change_count: 3,
            ranging_backoff: Backoff { start: 1, end: 6 },
            request_backoff: Backoff { start: 2, end: 5 },
            codes: CodeGroups { first: 9, initial: 16, periodic: 4, request: 12, handover: 8, idle_exit: 2 },
            perm_base: 17,
            subchannels: Some(vec![0, 9, 47]),
            profile: vec![0xAB],
        }),
        Message::Dcd(Dcd {
            change_count: 4,
            bs_id: WEST,
            eirp_dbm: 57,
            target_level_dbm: -95,
            frequency_khz: 2_500_000,
            hysteresis_db: 3,
            time_to_trigger_ms: 40,
            paging_group: 258,
            restart_count: 3,
            backhaul_frames: 2,
            ranging_spacing: 0,
            profile: vec![],
        }),
        Message::RngReq(RngReq {
            dl_burst_profile: Some(5),
            mac_version: Some(5),
            mac_address: Some(MOBILE),
            serving_bs: Some(WEST),
            reentry: true,
            ho_id: Some(33),
            ..RngReq::default()
        }),
        Message::RngRsp(RngRsp {
            status: RangingStatus::Success,
            timing_adjust: 75,
            power_adjust: -6,
            frequency_adjust: -120,
            code: Some(CodeAttributes { symbol: 3, subchannel: 2, code: 21, frame: 200 }),
            mac_address: Some(MOBILE),
            basic_cid: Some(Cid(5)),
            primary_cid: Some(Cid(325)),
            ho_optimisation: RngRsp::FULL_CONTEXT,
            cid_updates: vec![CidUpdate { sfid: 77, cid: Cid(700) }],
            ..RngRsp::default()
        }),
        Message::SbcReq(capabilities.clone()),
        Message::SbcRsp(capabilities),
        Message::RegReq(RegReq::default()),
        Message::RegRsp(RegRsp { refused: true, profile: vec![] }),
    ]
}

fn flows_and_arq() -> Vec<Message> {
    let (cid, transaction) = (Cid(700), 0x8001);
    let flow = ServiceFlow {
        sfid: 77,
        direction: FlowDirection::Up,
        cid: Some(cid),
        max_rate_bps: Some(2_000_000),
        max_latency_ms: Some(50),
        scheduling: Scheduling::ExtendedRealTime,
        arq_block_bytes: Some(128),
        profile: vec![1],
        ..ServiceFlow::default()
    };
    let down = ServiceFlow { sfid: 78, ..ServiceFlow::default() };
    vec![
        Message::DsaReq(FlowRequest { transaction, flow }),
        Message::DsaRsp(FlowResponse { transaction, confirmation: Confirmation::NoResources, flow: None }),
        Message::DsaAck(FlowAck { transaction, confirmation: Confirmation::Ok }),
        Message::DscReq(FlowRequest { transaction, flow: down.clone() }),
        Message::DscRsp(FlowResponse { transaction, confirmation: Confirmation::Ok, flow: Some(down) }),
        Message::DscAck(FlowAck { transaction, confirmation: Confirmation::Ok }),
        Message::ArqFeedback(ArqFeedback {
            acks: vec![
                ArqAck { cid, bsn: 2047, cumulative: true, maps: vec![] },
                ArqAck { cid, bsn: 5, cumulative: false, maps: vec![0x7FFF, 0x8000] },
            ],
        }),
        Message::ArqDiscard(ArqDiscard { cid, bsn: 1025 }),
        Message::ArqReset(ArqReset { cid, role: ResetRole::Responder }),
    ]
}

fn mobility() -> Vec<Message> {
    let pattern = ScanPattern { duration: 2, interleave: 20, iterations: 9 };
    let (stations, change_count) = (vec![Station::Index(1), Station::Id(EAST)], 6);
    let serving = Quality::new(-2.5, -90.0);
    let heard = |station, preamble_index| Measurement {
        station,
        preamble_index,
        quality: Quality::new(11.0, -80.25),
    };
    let target = HandoverTarget {
        bs_id: EAST,
        preamble_index: 12,
        ho_id: Some(33),
        action_time: 4,
        ranging_code: Some(41),
        profile: vec![0xAB, 0xCD],
    };
    let neighbours = vec![
        Neighbour { bs_id: WEST, preamble_index: 11, frequency_khz: None },
        Neighbour { bs_id: EAST, preamble_index: 12, frequency_khz: Some(2_510_000) },
    ];
    vec![
        Message::NbrAdv(NbrAdv { change_count, neighbours }),
        Message::ScnReq(ScnReq { pattern, change_count, stations: stations.clone() }),
        Message::ScnRsp(ScnRsp {
            pattern,
            start_frame: 3,
            report_period: 40,
            change_count,
            stations,
            profile: vec![],
        }),
        Message::ScnRep(ScnRep { serving, change_count, neighbours: vec![heard(Station::Index(1), 0)] }),
        Message::MshoReq(MshoReq {
            serving,
            candidates: vec![heard(Station::Id(EAST), 12)],
            ..MshoReq::default()
        }),
        Message::BshoReq(HandoverOrder::to(target.clone())),
        Message::BshoRsp(HandoverOrder::to(target)),
        Message::BshoRsp(HandoverOrder::default()),
        Message::HoInd(HoInd { kind: HoIndKind::Release, target: EAST, preamble_index: 12 }),
        Message::DregReq(DregReq { code: DregCode::Idle }),
        Message::DregCmd(DregCmd {
            action: DregAction::Idle,
            paging: Some(Paging { cycle: 64, offset: 7, group: 258 }),
            paging_controller: Some(WEST),
            profile: vec![],
        }),
        Message::PagAdv(PagAdv {
            groups: vec![258],
            pages: vec![Page { hash: 0x12_3456, action: PageAction::Enter }],
        }),
    ]
}

#[test]
fn every_message_matches_its_literal_bytes_both_ways() {
    let messages = [descriptors_and_entry(), flows_and_arq(), mobility()].concat();
    assert_eq!(messages.len(), literals().len());
    for (message, (name, bytes)) in messages.into_iter().zip(literals()) {
        assert_eq!((message.name(), &message.encode()), (name, &bytes));
        assert_eq!(Message::decode(&bytes), Ok(message));
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(20_000))]

    #[test]
    fn a_damaged_message_is_refused_or_reads_as_one_that_round_trips(
        mut bytes in prop::sample::select(literals().into_iter().map(|(_, bytes)| bytes).collect::<Vec<_>>()),
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4),
        length in 0usize..100,
    ) {
        damage.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        bytes.truncate(length);
        if let Ok(message) = Message::decode(&bytes) {
            prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
        }
    }
}

proptest! {
    #[test]
    fn a_tlv_of_any_length_round_trips(profile in prop::collection::vec(any::<u8>(), 0..600)) {
        let message = Message::RegReq(RegReq { profile });
        prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}
