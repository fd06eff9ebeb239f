// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

void bind_phy(py::module_&) {}
