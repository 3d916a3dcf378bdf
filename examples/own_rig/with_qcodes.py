from qcodes.instrument_drivers.mock_instruments import DummyInstrument

lab = DummyInstrument("lab", gates=["x", "y", "signal"])  # put your instruments here


def move(x_mm, y_mm):
    lab.x.set(x_mm)
    lab.y.set(y_mm)


read = lab.signal.get
