package testrig

import (
	"slices"

	"github.com/slablab/slablab/server/internal/flash"
)

// Device is flash in memory. Unless it is holding, a transfer ends inside Submit.
type Device struct {
	// Files holds the bytes by ext_path. A read beyond a file's end is short.
	Files map[int][]byte
	// Holding leaves new transfers in Held, for the test to Finish or fail.
	Holding bool
	Held    []*flash.Transfer
	// Fault, if not nil, may fail a transfer before it moves anything.
	Fault func(*flash.Transfer) error
	// Submits counts the calls of Submit.
	Submits int
}

// Submit implements flash.Device.
func (d *Device) Submit(transfers []*flash.Transfer) {
	d.Submits++
	if d.Holding {
		d.Held = append(d.Held, transfers...)
		return
	}
	for _, t := range transfers {
		d.Finish(t)
	}
}

// Resume stops holding, and ends the held transfers, the last first.
func (d *Device) Resume() {
	held := d.Held
	d.Holding, d.Held = false, nil
	for _, t := range slices.Backward(held) {
		d.Finish(t)
	}
}

// Finish carries out a transfer, and ends it.
func (d *Device) Finish(t *flash.Transfer) {
	if d.Fault != nil {
		if err := d.Fault(t); err != nil {
			t.Done(0, err)
			return
		}
	}
	if len(t.Segments) == 0 {
		t.Done(t.Bytes, nil)
		return
	}
	file, moved := d.Files[t.File], 0
	if lacking := int(t.Offset) + t.Bytes - len(file); t.Write && lacking > 0 {
		file = append(file, make([]byte, lacking)...)
		d.Files[t.File] = file
	}
	for _, segment := range t.Segments {
		if rest := file[min(int(t.Offset)+moved, len(file)):]; t.Write {
			moved += copy(rest, segment)
		} else {
			moved += copy(segment, rest)
		}
	}
	t.Done(moved, nil)
}
