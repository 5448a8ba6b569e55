"""Run as a program: pyPMU on a free loopback port, which it prints. It sends 20 frames to its first client."""

import collections
import collections.abc
import logging
import sys
import time

collections.Sequence = collections.abc.Sequence


def main(kind):
    from synchrophasor.frame import ConfigFrame2, DataFrame
    from synchrophasor.pmu import Pmu

    pmu = Pmu(port=0, set_timestamp=False)
    pmu.logger.setLevel(logging.ERROR)
    sample = pmu.ieee_data_sample
    if kind == "float":
        units = [(0, "v"), (0, "i")]
        config = ConfigFrame2(7734, 10**6, 1, "Bay", 1, (True,) * 4, 2, 0, 0, ["V1", "I1"], units, [], [], 50, 1, 50)
        pmu.set_configuration(config)
        sample = DataFrame(7734, 0, [(12700.0, 0.5), (210.0, 0.25)], -0.125, 0.0, [], [], config)
    pmu.run()
    print(pmu.socket.getsockname()[1], flush=True)
    while not pmu.clients:
        time.sleep(0.01)
    for second in range(1, 21):
        sample.set_time(second, 500_000)
        pmu.send(sample.convert2bytes())
    sys.stdin.read()


if __name__ == "__main__":
    main(sys.argv[1])
