package process

import "errors"

// LockMemory fails: macOS has no working mlockall.
func LockMemory() error { return errors.New("-k: memory is not locked; macOS cannot do that") }
