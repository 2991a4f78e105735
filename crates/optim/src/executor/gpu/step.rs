//! Hands the tensors of a step to the kernel, and takes them back.

use burn::backend::DispatchTensor;
use burn::tensor::DType;

use super::Gpu;
use super::job::usable;
use super::program::{Call, Port, Storage};
use crate::executor::Operands;
use crate::executor::factoring::Limit;
use crate::executor::levels::Dither;
use crate::executor::update::TracedUpdate;
use crate::state::{PLACES, RESIDUE};

/// The node of the first place, which comes after the parameter and the gradient.
const FIRST_PLACE: usize = 2;

impl Gpu {
    /// Updates the state and returns the new parameter. If the device cannot bind so many buffers at once,
    /// it gives the operands back.
    pub fn run<'a>(
        self,
        trace: &dyn Fn(Option<Limit>) -> TracedUpdate,
        mut operands: Operands<'a>,
    ) -> Result<DispatchTensor, Box<Operands<'a>>> {
        operands.grad = usable(operands.grad);
        let limit = operands
            .grad_factors
            .as_ref()
            .and_then(|factors| factors.limit);
        let call = call(&trace(limit), &operands);
        if self.room(&call.program) == 0 {
            return Err(Box::new(operands));
        }

        let Operands {
            param,
            grad,
            grad_factors,
            state,
            packed,
            ..
        } = operands;
        let held = state.each_ref().map(Option::is_some);
        let mut tensors = vec![param, grad];
        tensors.extend(state.iter_mut().filter_map(Option::take));
        // They are taken, because the kernel writes in place only what nobody else holds.
        let emptied = Vec::from_iter(
            packed
                .drain(..)
                .map(|packed| packed.map(|tensor, _| tensors.push(tensor))),
        );
        tensors.extend(grad_factors.into_iter().flat_map(|factors| factors.tensors));

        let mut results = self.launch(call, tensors).into_iter();
        let mut next = || results.next().expect("each is written");
        let param = next();
        *state = held.map(|is_held| is_held.then(&mut next));
        packed.extend(emptied.into_iter().map(|packed| packed.map(|(), _| next())));
        Ok(param)
    }
}

/// The ports are the parameter, the gradient, the places in full, the packed ones, and the factors.
fn call(update: &TracedUpdate, operands: &Operands<'_>) -> Call {
    let mut ports = vec![
        Port::read(&operands.param, 0),
        Port::read(&operands.grad, 1),
    ];
    ports[0].result = Some(update.param);
    let may_swap = ports[0].storage == ports[1].storage;

    let in_full = (0..PLACES).filter(|&place| operands.state[place].is_some());
    let in_full = in_full.map(|place| (place, Storage::Floats(DType::F32)));
    let packed =
        (operands.packed.iter()).map(|packed| (packed.place, Storage::Packed(packed.code)));
    let mut residue = None;
    for (place, storage) in in_full.chain(packed) {
        let (mut input, mut result) = (Some(FIRST_PLACE + place), update.places[place]);
        if place == RESIDUE {
            (residue, input, result) = (Some(ports.len()), None, update.param);
        }
        ports.push(Port {
            storage,
            input,
            result: Some(result),
        });
    }
    if operands.grad_factors.is_some() {
        let inputs = (FIRST_PLACE + PLACES..).map(Some);
        let factors = [Storage::OfRow, Storage::OfColumn].into_iter().zip(inputs);
        ports.extend(factors.map(|(storage, input)| Port {
            storage,
            input,
            result: None,
        }));
    }
    let dithers = operands
        .packed
        .iter()
        .map(|packed| Dither::of(packed).first as usize);
    Call {
        dithers: dithers.collect(),
        ..Call::new(&update.nodes, ports, residue, may_swap)
    }
}
