//! Burn's remote backend, with a Flex server on this machine's loopback address.

use std::net::TcpListener;

use burn::module::Param;
use burn::optim::GradientsParams;
use burn::prelude::*;
use descent_optim::OptimizerConfig;

fn train(config: OptimizerConfig, device: &Device) -> Vec<f32> {
    let mut optimizer = config.init();
    let mut x = Param::from_tensor(Tensor::<1>::from_floats(
        [1.0, -2.0, 0.5],
        &device.clone().autodiff(),
    ));
    for _ in 0..5 {
        let grads = GradientsParams::from_grads(x.val().square().sum().backward(), &x);
        x = optimizer.step(0.05, x, grads);
        optimizer = config
            .init()
            .from_bytes(optimizer.into_bytes().unwrap())
            .unwrap();
    }
    x.to_data().iter().collect()
}

#[test]
fn every_optimizer_trains_and_resumes_on_a_remote_device() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let host =
        burn::remote::RemoteHost::websocket(&format!("ws://{}", listener.local_addr().unwrap()));
    let transport = burn::server::WebSocketTransport::from_listener(listener);
    std::thread::spawn(|| burn::server::RemoteServer::new([Device::flex()]).serve(transport));
    let remote = Device::remote_options(&host).init().unwrap();

    for kind in OptimizerConfig::KINDS {
        let [there, here] =
            [&remote, &Device::flex()].map(|device| train(kind.parse().unwrap(), device));
        assert!(
            there.iter().zip(&here).all(|(a, b)| (a - b).abs() < 1e-6),
            "{kind}: {there:?} {here:?}"
        );
    }
}
