from pymeasure.instruments.newport import ESP300

stage = ESP300("ASRL/dev/ttyUSB0::INSTR", write_termination="\r", read_termination="\r\n")


def move(x_mm, y_mm):
    stage.x.enable()
    stage.y.enable()
    stage.x.position, stage.y.position = x_mm, y_mm
    stage.x.wait_for_stop()
    stage.y.wait_for_stop()
