//! The one kernel of a step.

use super::elements::Elements;
use super::norms;
use super::tiling::{Batch, Form, Tile};
use crate::executor::gpu::shader::{Arguments, Block, Kernel, THREADS};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Update(Form);

impl Kernel for Update {
    const NAME: &str = "descent_update";

    fn write(&self, block: Block<'_>, arguments: &Arguments<'_>) {
        let tile = Tile::new(&self.0, block, arguments);
        let parts = 0..2 * self.0.program.measured().count();
        let norms = Vec::from_iter(
            parts.map(|part| tile.slot.shared_buffer().load(block, tile.norms + part)),
        );
        let elements = Elements::new(block, &tile, tile.slot.thread);
        elements.write(&elements.evaluate(&norms));
    }
}

/// Runs the program on every element, in place. One that takes norms needs two launches before that.
pub(super) fn update(batch: &Batch<'_>) {
    let norms = (batch.call.program.measured().next()).map(|_| norms::answers(batch));
    let plan = batch.items.iter().enumerate().map(|(index, item)| {
        let place = norms.as_ref().map_or(0, |(_, places)| places[index]);
        [batch.tiling.threads(item.len).div_ceil(THREADS), place]
    });
    let (mut launch, form, groups) = batch.bind(true, plan);
    if let Some((answers, _)) = &norms {
        launch.buffer(answers, 1, false);
    }
    launch.run(Update(form), groups);
}
