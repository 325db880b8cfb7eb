//! What arrives at a socket.

use std::io::Write;
use std::net::Shutdown;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};

use bytes::Bytes;
use dot16_core::{Body, Event, NodeId, Output, Payload, Relayed, Signalling, codec};
use dot16_node::transport::{Endpoint, Incoming, Router};
use dot16_node::wire::{self, Claim, Down, Hello, MixerHello, Parcel, Samples, Up};
use dot16_scenario::NodeConfig;
use serde_json::{Map, Value};

use super::files::load_text;
use super::{TOWN, joined, pieces, texts, town};

pub fn wire_seeds() -> Vec<Vec<u8>> {
    let (mut output, mut samples) = (Output::default(), Samples::default());
    output.log(8, Event::LinkLost { reason: "silence".into() });
    let payload = Payload::Signalling(Signalling::RelayLost(NodeId(4)));
    output.send(NodeId(2), 9, Body::Relayed(Relayed { source: NodeId(3), destination: NodeId(2), payload }));
    let outputs = Up::Outputs(vec![(NodeId(1), samples.pack_output(output))]);
    let hello =
        Hello { token: "secret".into(), claim: Claim::Mixer, pid: 1, metrics: None, machine: "m".into() };
    let values = [codec::encode(&outputs), codec::encode(&hello), codec::encode(&Down::Report)];
    let configs = town().nodes.iter().map(|node| codec::encode(&node.config));
    values.into_iter().chain(configs).map(|value| joined(&[&value[..], &[1; 16]])).collect()
}

/// The frames after the version, as each kind of message.
pub fn wire(input: &[u8]) -> Option<()> {
    let frames: Vec<_> =
        [wire::VERSION.as_bytes()].into_iter().chain(pieces(input)).map(Bytes::copy_from_slice).collect();
    let up = wire::decode(frames.clone()).ok();
    let accepted = [
        up.is_some(),
        wire::decode::<Down>(frames.clone()).is_ok(),
        wire::decode::<Hello>(frames.clone()).is_ok(),
        wire::decode::<MixerHello>(frames.clone()).is_ok(),
        wire::decode::<Parcel>(frames.clone()).is_ok(),
        codec::decode::<NodeConfig>(frames.get(1)?).is_ok(),
    ];
    if let Some((Up::Outputs(outputs), mut samples)) = up {
        let outputs = outputs.into_iter().flat_map(|(_, output)| samples.unpack_output(output));
        for block in outputs.flat_map(|output| output.bursts).map(|burst| burst.samples) {
            assert_eq!(block.len() * block.antenna_mask().count_ones() as usize * 4, block.data().len());
            assert!(block.end() >= block.start);
        }
    }
    accepted.contains(&true).then_some(())
}

pub fn zmtp_seeds() -> Vec<Vec<u8>> {
    let mut greeting = b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".to_vec();
    greeting.resize(64, 0);
    vec![
        [&greeting[..], b"\x04\x06\x05READY\x01\x02hi\x00\x00\x04\x05\x04PING\x02\0\0\0\0\0\0\0\x03abc"]
            .concat(),
    ]
}

/// A peer's whole side of a connection. The router must close it, having passed on no more than was sent.
pub fn zmtp(input: &[u8]) -> Option<()> {
    let name = format!("dot16-fuzz-{}", std::process::id());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime");
    tokio::task::LocalSet::new().block_on(&runtime, async {
        let mut router = Router::bind(&Endpoint::Abstract(name.clone())).await.expect("a free name");
        let connected =
            SocketAddr::from_abstract_name(name).and_then(|address| UnixStream::connect_addr(&address));
        let mut stream = connected.expect("the router listens");
        stream.write_all(input).and_then(|()| stream.shutdown(Shutdown::Write)).expect("a buffer for it all");
        let (mut admitted, mut received) = (None, 0);
        loop {
            let frames = match router.next().await {
                Incoming::Knock(peer, frames) => {
                    admitted.insert(peer).admit();
                    frames
                }
                Incoming::Message(_, frames) => frames,
                Incoming::Closed(..) => return admitted.map(drop),
            };
            received += frames.iter().map(Bytes::len).sum::<usize>();
            assert!(received < input.len());
        }
    })
}

pub fn action_seeds() -> Vec<Vec<u8>> {
    texts(&[
        r#"handover {"node": "user", "to": "hill"}"#,
        r#"move {"node": "car", "position": [1.5, "2km"]}"#,
        r#"set-link {"between": "tower, car", "loss": "100dB", "fading": "Veh-A"}"#,
        r#"configure {"node": "tower", "reuse": 3, "ul_tiles": "3x3"}"#,
    ])
}

/// An action's name and the body of its request. Its replay must do what it did.
pub fn action(input: &[u8]) -> Option<()> {
    let (name, body) = str::from_utf8(input).ok()?.split_once(' ')?;
    let action = town().live_action(name, &serde_json::from_str::<Map<String, Value>>(body).ok()?).ok()?;
    let unscripted = &TOWN[..TOWN.find("event").expect("the town's last line")];
    let replay = load_text(&(unscripted.to_owned() + &action.to_toml(1.0)), &[]).expect("a valid replay");
    assert!(replay.events.into_iter().map(|event| event.action).eq(action.actions));
    Some(())
}
