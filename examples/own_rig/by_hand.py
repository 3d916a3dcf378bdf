def move(x_mm, y_mm):
    input(f"Put the probe at x = {x_mm:g} mm, y = {y_mm:g} mm, then press Enter. ")


def read():
    while text := input("Thickness in mm, or Enter if there is none: ").strip():
        try:
            return float(text.replace(",", "."))
        except ValueError:
            print("That is no number.")
    return None
