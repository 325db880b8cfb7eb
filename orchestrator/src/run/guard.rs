//! Who may read a run over HTTP, and who may steer it.

use std::net::{IpAddr, SocketAddr};

use axum::http::{HeaderMap, HeaderName, StatusCode, header};

use dot16_node::token::Token;

/// A request that is turned away, and why.
pub type Denial = (StatusCode, String);

/// The rules for an API that listens at `address`.
pub struct Guard {
    pub token: Token,
    pub address: SocketAddr,
}

impl Guard {
    /// A page from elsewhere must not steer or read the run through the user's browser.
    pub fn check_origin(&self, headers: &HeaderMap) -> Result<(), Denial> {
        let host = header_text(headers, header::HOST);
        if let Some(origin) = headers.get(header::ORIGIN).map(|origin| origin.to_str().unwrap_or("?"))
            && origin.split_once("://").is_none_or(|(_, authority)| authority != host)
        {
            return Err((StatusCode::FORBIDDEN, format!("requests from the origin {origin} are refused")));
        }
        // Such a page can also point a name of its own at the loopback address.
        let name =
            host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(host, |(name, _)| name);
        let local =
            matches!(name, "" | "localhost") || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        if self.address.ip().is_loopback() && !local {
            return Err((StatusCode::FORBIDDEN, format!("ask for localhost or its address, not for {name}")));
        }
        Ok(())
    }

    pub fn check_token(&self, headers: &HeaderMap) -> Result<(), Denial> {
        if self.token.is_empty() {
            let reason = "beyond loopback, actions need a token: start the run with --api-token-file";
            return self
                .address
                .ip()
                .is_loopback()
                .then_some(())
                .ok_or((StatusCode::FORBIDDEN, reason.into()));
        }
        let offer = header_text(headers, header::AUTHORIZATION).strip_prefix("Bearer").unwrap_or_default();
        let reason = "the API's token is missing or wrong: send \"Authorization: Bearer TOKEN\", or give \
                      `dot16 ctl` --api-token-file";
        self.token.matches(offer.trim()).then_some(()).ok_or((StatusCode::UNAUTHORIZED, reason.into()))
    }
}

/// A header's value; empty if it is missing or not text.
pub fn header_text(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
