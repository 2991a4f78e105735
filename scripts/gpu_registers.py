"""Compiles the kernels in a folder for NVIDIA's and AMD's GPUs, and prints their registers and spills.

It fails if a kernel spills to memory. It also fails if one that `names.tsv` lists needs more than 64
registers on NVIDIA's GPUs, or more scalar registers than AMD's have.
"""

import ctypes
import re
import subprocess
import sys
import sysconfig
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

NVIDIA = Path(sysconfig.get_path("purelib")) / "nvidia"
NVIDIA_GPU = "sm_80"
AMD_GPU = "gfx90a"
MOST_REGISTERS = 64


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    amd_registers: int
    amd_spilled_bytes: int
    # These go to lanes of a vector register, and not to memory.
    amd_moved_scalars: int


def output_of(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout + done.stderr


def total(pattern: str, text: str) -> int:
    found = re.findall(pattern, text)
    if not found:
        sys.exit(f"The compiler's report has no `{pattern}`:\n{text}")
    return sum(map(int, found))


def ptx(nvrtc: ctypes.CDLL, source: Path) -> bytes:
    """With the options that CubeCL gives NVRTC."""
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), source.read_bytes(), b"kernel.cu", 0, None, None
    )
    folders = [NVIDIA / name / "include" for name in ["cuda_runtime", "cuda_nvcc", "cuda_cccl"]]
    options = [f"--gpu-architecture={NVIDIA_GPU}", *(f"-I{folder}" for folder in folders)]
    words = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    failed = nvrtc.nvrtcCompileProgram(program, len(options), words)
    result = "nvrtcGetProgramLog" if failed else "nvrtcGetPTX"
    nvrtc[f"{result}Size"](program, ctypes.byref(size))
    text = ctypes.create_string_buffer(size.value)
    nvrtc[result](program, text)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if failed:
        sys.exit(f"NVRTC refuses {source}:\n{text.value.decode()}")
    return text.value


def usage(nvrtc: ctypes.CDLL, source: Path, headers: Path) -> Usage:
    assembly = source.with_suffix(".ptx")
    assembly.write_bytes(ptx(nvrtc, source))
    ptxas = NVIDIA / "cuda_nvcc/bin/ptxas"
    nvidia = output_of(
        ptxas, "-v", f"-arch={NVIDIA_GPU}", assembly, "-o", source.with_suffix(".cubin")
    )
    on_nvidia = total(r"Used (\d+) registers", nvidia), total(r"(\d+) bytes spill stores", nvidia)
    if not source.with_suffix(".hip").exists():
        return Usage(*on_nvidia, 0, 0, 0)
    amd = output_of(
        *f"clang++ -x hip --cuda-device-only --offload-arch={AMD_GPU} -nogpulib -nogpuinc".split(),
        *["-std=c++17", "-O3", "-w", "-S", "-o", "-"],
        *[f"-I{headers}/include", f"-include{headers}/hip.h"],
        source.with_suffix(".hip"),
    )
    return Usage(
        *on_nvidia,
        total(r"\.vgpr_count: +(\d+)", amd),
        total(r"\.private_segment_fixed_size: +(\d+)", amd),
        total(r"\.sgpr_spill_count: +(\d+)", amd),
    )


def main(folder: Path, headers: Path) -> None:
    ctypes.CDLL(str(next(NVIDIA.glob("cuda_nvrtc/lib/libnvrtc-builtins.so.*"))))
    nvrtc = ctypes.CDLL(str(NVIDIA / "cuda_nvrtc/lib/libnvrtc.so.12"))
    sources = sorted(folder.glob("*.cuda"))
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda source: usage(nvrtc, source, headers), sources)
        usages = {source.stem: used for source, used in zip(sources, found)}

    named = [line.split("\t") for line in (folder / "names.tsv").read_text().splitlines()]
    rows = [(label, usages[name]) for name, label in named]
    kinds: defaultdict[str, list[Usage]] = defaultdict(list)
    for name, used in usages.items():
        kinds["_".join(name.split("_")[:2])].append(used)
    for kind, all_used in kinds.items():
        most = Usage(*map(max, zip(*all_used)))
        rows.append((f"the most of {len(all_used)} `{kind}`", most))

    print(
        f"| kernel | {NVIDIA_GPU}: registers | bytes spilled | {AMD_GPU}: vector registers | bytes spilled | scalars moved to vector lanes |"
    )
    print("|" + " --- |" * 6)
    for label, used in rows:
        on_amd = used[2:] if used.amd_registers else ["not used", "", ""]
        print("|", " | ".join(map(str, [label, *used[:2], *on_amd])), "|")
    faults = [
        f"{name} spills: {used}"
        for name, used in usages.items()
        if used.spilled_bytes or used.amd_spilled_bytes
    ]
    faults += [
        f"{label} needs too many registers"
        for name, label in named
        if usages[name].registers > MOST_REGISTERS or usages[name].amd_moved_scalars
    ]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
