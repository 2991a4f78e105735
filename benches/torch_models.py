"""The networks of `src/models.rs`, in PyTorch. Each returns the loss of a random batch."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional


def cross_entropy(logits: Tensor) -> Tensor:
    count, classes = logits.shape
    return functional.cross_entropy(logits.float(), torch.randint(classes, (count,)))


class Mlp(nn.Sequential):
    def __init__(self) -> None:
        super().__init__(nn.Linear(784, 128), nn.ReLU(), nn.Linear(128, 10))

    def forward(self) -> Tensor:
        return cross_entropy(super().forward(torch.rand(64, 784)))


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))
        self.inputs = nn.ModuleList(nn.Linear(width, width) for _ in range(3))
        self.output = nn.Linear(width, width)
        self.feed = nn.Sequential(
            nn.Linear(width, 4 * width), nn.GELU(), nn.Linear(4 * width, width)
        )

    def forward(self, x: Tensor) -> Tensor:
        normed = self.norms[0](x)
        heads = (layer(normed).unflatten(1, (-1, 64)).transpose(0, 1) for layer in self.inputs)
        attended = functional.scaled_dot_product_attention(*heads)
        x = x + self.output(attended.transpose(0, 1).flatten(1))
        return x + self.feed(self.norms[1](x))


class Transformer(nn.Module):
    def __init__(self, tokens: int, width: int, layers: int, positions: int) -> None:
        super().__init__()
        self.tokens = nn.Embedding(tokens, width)
        self.positions = nn.Embedding(positions, width) if positions else None
        self.blocks = nn.Sequential(*(Block(width) for _ in range(layers)))
        self.norm = nn.LayerNorm(width) if positions else nn.Identity()
        nn.init.normal_(self.tokens.weight, std=0.02)

    def forward(self) -> Tensor:
        x = self.tokens(torch.randint(self.tokens.num_embeddings, (16,)))
        if self.positions is not None:
            x = x + self.positions(torch.arange(16))
        return cross_entropy(self.norm(self.blocks(x)) @ self.tokens.weight.T)


def normed_conv(inputs: int, outputs: int, size: int, stride: int) -> nn.Module:
    conv = nn.Conv2d(inputs, outputs, size, stride, size // 2, bias=False)
    return nn.Sequential(conv, nn.BatchNorm2d(outputs))


class Residual(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first = normed_conv(inputs, outputs, 3, outputs // inputs)
        self.second = normed_conv(outputs, outputs, 3, 1)
        self.shortcut = nn.Identity() if inputs == outputs else normed_conv(inputs, outputs, 1, 2)

    def forward(self, x: Tensor) -> Tensor:
        return (self.second(self.first(x).relu()) + self.shortcut(x)).relu()


class ResNet(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        widths = [64, 64, 64, 128, 128, 256, 256, 512, 512]
        self.stem = normed_conv(3, 64, 7, 2)
        self.blocks = nn.Sequential(*map(Residual, widths, widths[1:]))
        self.head = nn.Linear(512, 1000)

    def forward(self) -> Tensor:
        x = self.blocks(self.stem(torch.rand(2, 3, 32, 32)).relu())
        return cross_entropy(self.head(x.mean((2, 3))))


MODELS: dict[str, Callable[[], nn.Module]] = {
    "mlp": Mlp,
    "transformer": lambda: Transformer(8192, 384, 6, positions=0),
    "resnet18": ResNet,
    "gpt2": lambda: Transformer(50_257, 768, 12, positions=1024),
}
