//! Hands the tensors of a step to the kernel, and takes them back.

use burn::backend::DispatchTensor;
use burn::tensor::DType;

use super::Gpu;
use super::job::usable;
use super::program::{Call, Port, Storage};
use crate::executor::Operands;
use crate::executor::levels::Dither;
use crate::executor::update::TracedUpdate;
use crate::state::{PLACES, RESIDUE, Stored};

/// The node of the first place, which comes after the parameter and the gradient.
const FIRST_PLACE: usize = 2;

impl Gpu {
    /// Updates the state and returns the new parameter. If the device cannot bind so many buffers at once,
    /// it gives the operands back.
    pub(in crate::executor) fn run<'a>(
        self,
        update: &TracedUpdate,
        mut operands: Operands<'a>,
    ) -> Result<DispatchTensor, Box<Operands<'a>>> {
        operands.grad.tensor = usable(operands.grad.tensor);
        let call = call(update, &operands);
        if self.room(&call.program) == 0 {
            return Err(Box::new(operands));
        }

        let mut tensors = vec![operands.param, operands.grad.tensor];
        // They are taken, because the kernel writes in place only what nobody else holds.
        let emptied = Vec::from_iter(operands.state.held_mut().map(|(_, place)| {
            let outline = place
                .take()
                .map(|stored| stored.map(|tensor, _| tensors.push(tensor)));
            (place, outline)
        }));
        tensors.extend(
            operands
                .grad
                .factors
                .into_iter()
                .flat_map(|factors| factors.lines),
        );

        let mut results = self.launch(call, tensors).into_iter();
        let mut next = || results.next().expect("each is written");
        let param = next();
        for (place, outline) in emptied {
            *place = outline.map(|outline| outline.map(|(), _| next()));
        }
        Ok(param)
    }
}

/// The ports are the parameter, the gradient, the places that are held, and the factors.
fn call(update: &TracedUpdate, operands: &Operands<'_>) -> Call {
    let mut ports = vec![
        Port::read(&operands.param, 0),
        Port::read(&operands.grad.tensor, 1),
    ];
    ports[0].result = Some(update.param);
    let may_swap = ports[0].storage == ports[1].storage;

    let (mut residue, mut dithers) = (None, Vec::new());
    for (place, stored) in operands.state.held() {
        let storage = match stored {
            Stored::Full(_) => Storage::Floats(DType::F32),
            Stored::Packed(packed) => {
                dithers.push(Dither::of(packed).first as usize);
                Storage::Packed(packed.code)
            }
        };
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
    if operands.grad.factors.is_some() {
        let inputs = (FIRST_PLACE + PLACES..).map(Some);
        let factors = [Storage::OfRow, Storage::OfColumn].into_iter().zip(inputs);
        ports.extend(factors.map(|(storage, input)| Port {
            storage,
            input,
            result: None,
        }));
    }
    Call {
        dithers,
        ..Call::new(&update.nodes, ports, residue, may_swap)
    }
}
