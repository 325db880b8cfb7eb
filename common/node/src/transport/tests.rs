use std::time::Duration;

use bytes::Bytes;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::timeout;

use super::stream::Stream;
use super::*;

fn run(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    LocalSet::new().block_on(&runtime, async { timeout(Duration::from_secs(60), test).await.unwrap() });
}

async fn loopback() -> (Router, Endpoint) {
    let router = Router::bind(&"127.0.0.1:0".parse().unwrap()).await.unwrap();
    let endpoint = router.tcp_address().unwrap().to_string().parse().unwrap();
    (router, endpoint)
}

/// Sends every message back to its sender.
async fn echo(mut router: Router) {
    let mut peers = std::collections::BTreeMap::new();
    loop {
        match router.next().await {
            Incoming::Knock(peer, frames) => {
                peer.admit();
                peer.send(frames);
                peers.insert(peer.id(), peer);
            }
            Incoming::Message(id, frames) => peers[&id].send(frames),
            Incoming::Closed(id, _) => drop(peers.remove(&id)),
        }
    }
}

#[test]
fn frames_of_every_size_cross_between_a_hundred_dealers_and_the_router() {
    run(async {
        let endpoint = Endpoint::Abstract(format!("dot16-test-{}", std::process::id()));
        spawn_local(echo(Router::bind(&endpoint).await.unwrap()));
        let (mut dealers, mut theirs) = (Vec::new(), CrateDealer::connect(&endpoint).await.unwrap());
        for _ in 0..100 {
            dealers.push(Dealer::connect(&endpoint).await.unwrap());
        }
        let message = |index: usize, largest: usize| -> Vec<Bytes> {
            let frame = |len: usize| (0..len).map(|at| (at * 7 + index) as u8).collect();
            [1, 0, 255, 256, 4095 + index, largest].map(frame).into()
        };
        for (count, largest) in [(100, 9000), (2, 6 << 20)] {
            for (index, dealer) in dealers[..count].iter().enumerate() {
                dealer.send(message(index, largest));
            }
            theirs.send(message(0, largest)).await.unwrap();
            assert!(theirs.receive().await.unwrap() == message(0, largest));
            for (index, dealer) in dealers[..count].iter_mut().enumerate() {
                assert!(dealer.receive().await.unwrap() == message(index, largest));
            }
        }
    });
}

#[test]
fn garbage_and_huge_frames_close_their_connection_with_the_reason() {
    let greeting = &zmtp::greeting()[..];
    let opening = Bytes::from([greeting, &zmtp::ready("DEALER")].concat());
    let tebibyte = zmtp::header(1 << 40, false);
    for (bytes, reason) in [
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "does not speak ZeroMQ"),
        (vec![0xff; 64], "ZMTP 3"),
        ([greeting, &tebibyte].concat(), "1099511627776 bytes"),
        ([opening.clone(), tebibyte.clone()].concat(), "1099511627776 bytes"),
        ([opening.clone(), vec![0x80, 1].into()].concat(), "malformed"),
    ] {
        run(async {
            let (mut router, endpoint) = loopback().await;
            let stream = Stream::connect(&endpoint).await.unwrap();
            stream.ready(tokio::io::Interest::WRITABLE).await.unwrap();
            stream.try_write(&[std::io::IoSlice::new(&bytes)]).unwrap();
            let Incoming::Closed(_, error) = router.next().await else { panic!("{reason}: it was let in") };
            assert!(error.to_string().contains(reason), "{error}");
        });
    }
}

#[test]
fn a_dealer_gets_the_last_words_and_then_learns_that_the_connection_closed() {
    run(async {
        let (mut router, endpoint) = loopback().await;
        spawn_local(async move {
            loop {
                if let Incoming::Knock(peer, _) = router.next().await {
                    peer.send(vec!["goodbye".into()]);
                }
            }
        });
        let mut dealer = Dealer::connect(&endpoint).await.unwrap();
        dealer.send(vec!["hello".into()]);
        assert_eq!(dealer.receive().await.unwrap(), ["goodbye"]);
        assert!(dealer.receive().await.is_err() && dealer.receive().await.is_err());
        let mut dealer = CrateDealer::connect(&endpoint).await.unwrap();
        dealer.send(vec!["hello".into()]).await.unwrap();
        assert_eq!(dealer.receive().await.unwrap(), ["goodbye"]);
        assert!(dealer.receive().await.is_err());
    });
}

#[test]
fn our_dealer_speaks_with_the_crates_router_and_loses_nothing_to_a_cancelled_wait() {
    use futures_util::FutureExt;
    use zeromq::{Socket, SocketRecv, SocketSend};
    run(async {
        let mut router = zeromq::RouterSocket::new();
        let endpoint = router.bind("tcp://127.0.0.1:0").await.unwrap().to_string().parse().unwrap();
        spawn_local(async move {
            while let Ok(message) = router.recv().await {
                router.send(message).await.unwrap();
            }
        });
        let mut dealer = Dealer::connect(&endpoint).await.unwrap();
        let message: Vec<Bytes> =
            [3, 0, 8 << 20].map(|len| (0..len).map(|at| (at % 251) as u8).collect()).into();
        dealer.send(message.clone());
        let echo = loop {
            match dealer.receive().now_or_never() {
                Some(echo) => break echo.unwrap(),
                None => tokio::task::yield_now().await,
            }
        };
        assert!(echo == message);
    });
}

#[test]
fn a_feed_that_has_nothing_to_send_answers_every_heartbeat() {
    use std::io::{Read, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut reader = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    reader.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let feed = Feed::start(listener.accept().unwrap().0, 1, 8).unwrap();
    let mut exchange = |said: &[u8], answer: &[u8]| {
        let mut got = vec![0; answer.len()];
        reader.write_all(said).and_then(|()| reader.read_exact(&mut got)).unwrap();
        assert_eq!(got, answer);
    };
    exchange(&zmtp::greeting(), &zmtp::greeting());
    exchange(&zmtp::ready("SUB"), b"\x04\x19\x05READY\x0bSocket-Type\0\0\0\x03PUB");
    for _ in 0..100 {
        exchange(b"\x04\x09\x04PING\0\x0aab", b"\x04\x07\x04PONGab");
    }
    assert_eq!(feed.offer("8 bytes.".into()), Some(true));
    exchange(b"", b"\0\x088 bytes.");
}

#[test]
fn a_stale_socket_file_is_replaced_but_a_live_one_is_not() {
    run(async {
        let path = std::env::temp_dir().join(format!("dot16-test-{}.sock", std::process::id()));
        drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
        let endpoint = Endpoint::File(path.clone());
        let router = Router::bind(&endpoint).await.unwrap();
        assert!(Router::bind(&endpoint).await.is_err());
        drop(router);
        assert!(!path.exists());
    });
}

#[test]
fn endpoints_are_written_as_they_are_read() {
    for text in ["tcp://channel:5816", "tcp://[::1]:1", "ipc:///tmp/a b", "ipc://@run"] {
        assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), text);
    }
    for text in ["", "channel", "tcp://:1", "udp://a:1", "tcp://a:99999", "ipc://"] {
        assert!(text.parse::<Endpoint>().is_err(), "{text}");
    }
}
