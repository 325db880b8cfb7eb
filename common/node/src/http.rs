//! An HTTP/1.1 server for `axum`'s routes, and a client, on the thread of the process's other sockets.
//!
//! Connections are accepted here because `axum::serve` gives a client no deadline for its headers.

use std::io;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
pub use axum::response::Response;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
pub use hyper::StatusCode;
use hyper::header;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::log;

/// The largest body of a request.
const BODY_LIMIT: usize = 64 << 10;
/// How long a client has to send its headers, and again its body.
const READ_DEADLINE: Duration = Duration::from_secs(10);
/// The pause after a connection could not be accepted.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);

/// A response with a body of the given media type.
pub fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Body::from(body.into()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, header::HeaderValue::from_static(content_type));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, header::HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, header::HeaderValue::from_static("no-store"));
    response
}

/// A response of one line of text.
pub fn text(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

/// A server in the background. Unless it is closed, it lasts as long as the runtime.
pub struct Server {
    /// Each connection holds a receiver.
    closing: watch::Sender<bool>,
}

impl Server {
    /// Answers requests on `listener`.
    pub fn start(listener: TcpListener, routes: Router) -> Self {
        let (closing, routes) = (watch::Sender::new(false), routes.layer(from_fn(read_whole_body)));
        let server = Self { closing: closing.clone() };
        tokio::spawn(async move {
            loop {
                match listener.accept().await {
                    Ok((stream, _)) => {
                        drop(tokio::spawn(converse(stream, routes.clone(), closing.subscribe())))
                    }
                    // Out of descriptors, most likely; idle clients lose theirs at their deadline.
                    Err(_) => sleep(ACCEPT_RETRY).await,
                }
            }
        });
        server
    }

    /// Waits until the requests under way have their answers, and takes no more.
    pub async fn close(self) {
        self.closing.send_replace(true);
        self.closing.closed().await;
    }
}

async fn converse(stream: TcpStream, routes: Router, mut closing: watch::Receiver<bool>) {
    let mut server = hyper::server::conn::http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(READ_DEADLINE).half_close(true);
    let mut connection =
        pin!(server.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = closing.wait_for(|closing| *closing) => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

/// Lets a route see only requests whose bodies have arrived, within the limits.
async fn read_whole_body(request: Request, next: Next) -> Response {
    let (head, body) = request.into_parts();
    log::debug!("{} {}", head.method, head.uri);
    match timeout(READ_DEADLINE, axum::body::to_bytes(body, BODY_LIMIT)).await {
        Ok(Ok(body)) => next.run(Request::from_parts(head, body.into())).await,
        Ok(Err(_)) => {
            text(StatusCode::PAYLOAD_TOO_LARGE, &format!("the body is cut short or over {BODY_LIMIT} bytes"))
        }
        Err(_) => text(StatusCode::REQUEST_TIMEOUT, "the body did not arrive"),
    }
}

/// Sends `request` to the server at `address` (`HOST:PORT`), and waits for all of its response.
pub async fn fetch(address: &str, mut request: Request<Bytes>) -> io::Result<Response<Bytes>> {
    request.headers_mut().insert(header::HOST, address.parse().map_err(io::Error::other)?);
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let exchange = async {
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request.map(Full::new)).await?.into_parts();
        Ok::<_, hyper::Error>(Response::from_parts(head, body.collect().await?.to_bytes()))
    };
    exchange.await.map_err(io::Error::other)
}
