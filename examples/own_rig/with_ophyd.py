from ophyd.sim import det4, motor1, motor2  # put your devices here


def move(x_mm, y_mm):
    for status in [motor1.set(x_mm), motor2.set(y_mm)]:
        status.wait()


def read():
    det4.trigger().wait()
    return det4.read()["det4"]["value"]
