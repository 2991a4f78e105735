//! Chooses a download's proxy from the environment.
//!
//! ureq's own choice prefers `ALL_PROXY`, and goes around a SOCKS proxy, which it is built without.

use anyhow::{Context, Result, ensure};
use ureq::{Proxy, ProxyProtocol};

/// The first HTTP proxy among the variables, of which that of the URL's own scheme comes first.
pub fn for_url(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Option<Proxy>> {
    let names = match url.starts_with("http:") {
        true => ["http_proxy", "all_proxy", "https_proxy"],
        false => ["https_proxy", "all_proxy", "http_proxy"],
    };
    let set = |name: &str| {
        let spellings = [name.to_owned(), name.to_uppercase()].into_iter();
        spellings
            .filter_map(|name| Some((variable(&name)?, name)))
            .find(|(value, _)| !value.is_empty())
    };
    let exceptions = set("no_proxy").unwrap_or_default().0;
    let (target, mut socks) = (url.parse()?, None);
    for (address, name) in names.into_iter().filter_map(set) {
        // The address stays out of messages, because it may hold a password.
        let proxy = with_exceptions(&address, &exceptions)
            .ok()
            .with_context(|| format!("{name} is not the address of a proxy"))?;
        if proxy.is_no_proxy(&target) {
            return Ok(None);
        }
        if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) {
            return Ok(Some(proxy));
        }
        socks.get_or_insert(name);
    }
    ensure!(
        socks.is_none(),
        "{} names a SOCKS proxy, which this tool cannot use; set https_proxy to an HTTP proxy, or unset it",
        socks.unwrap_or_default()
    );
    Ok(None)
}

fn with_exceptions(address: &str, exceptions: &str) -> Result<Proxy, ureq::Error> {
    let plain = Proxy::new(address)?;
    let mut proxy = Proxy::builder(plain.protocol())
        .host(plain.host())
        .port(plain.port());
    if let Some(username) = plain.username() {
        proxy = proxy.username(username);
    }
    if let Some(password) = plain.password() {
        proxy = proxy.password(password);
    }
    exceptions
        .split(',')
        .fold(proxy, |proxy, host| proxy.no_proxy(host.trim()))
        .build()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    /// Nothing is sent: it only chooses.
    #[rstest]
    #[case("", Ok(None))]
    #[case(
        "ALL_PROXY=socks5://localhost:1 https_proxy=http://localhost:2",
        Ok(Some(2))
    )]
    #[case(
        "ALL_PROXY=http://localhost:1 HTTPS_PROXY=http://me:pw@localhost:2",
        Ok(Some(2))
    )]
    #[case("https_proxy= all_proxy=http://localhost:1", Ok(Some(1)))]
    #[case("ALL_PROXY=socks5://localhost:1 NO_PROXY=a,mirror.test", Ok(None))]
    #[case("ALL_PROXY=socks5://localhost:1", Err("ALL_PROXY names a SOCKS proxy"))]
    #[case("https_proxy=ftp://localhost:1", Err("https_proxy is not the address"))]
    fn no_proxy_is_bypassed(
        #[case] environment: &str,
        #[case] expected: Result<Option<u16>, &str>,
    ) {
        let variable = |name: &str| {
            let mut pairs = environment
                .split(' ')
                .filter_map(|pair| pair.split_once('='));
            pairs
                .find(|(own, _)| *own == name)
                .map(|(_, value)| value.to_owned())
        };
        match (
            super::for_url("https://mirror.test/mnist", variable),
            expected,
        ) {
            (Ok(proxy), Ok(port)) => assert_eq!(proxy.map(|proxy| proxy.port()), port),
            (Err(error), Err(cause)) => assert!(error.to_string().contains(cause), "{error}"),
            (found, _) => panic!("{found:?}"),
        }
    }
}
