package engine

// awaitFlash reports whether the turn's reads of flash have ended, so that its replies
// can be written. Until then the connection is neither read nor written nor closed,
// and its worker serves others.
func (c *Conn) awaitFlash() bool {
	cl := &c.client
	switch {
	case !c.waiting && !cl.SubmitReads():
		c.waiting = true
		c.showState()
		c.returnBuffers()
		return false
	case c.waiting && !cl.ReadsArrived():
		// Most clients are silent meanwhile, and so cost no change of what is wanted.
		if !c.muted {
			c.muted = true
			c.socket.Want(false, false)
		}
		return false
	}
	if c.muted {
		c.socket.Want(true, false)
	}
	c.waiting, c.muted = false, false
	cl.EndReads()
	return true
}

// inheritHotReads exchanges a count of hot flash reads with the one kept for the
// connection's descriptor. memcached's connections inherit it so; if each began at
// 0, short ones would recache every value that they read. The caller holds Engine.mu.
func (c *Conn) inheritHotReads() {
	if counts, cl := c.worker.engine.hotFlashReads, &c.client; counts != nil {
		counts[cl.Descriptor], cl.HotFlashReads = cl.HotFlashReads, counts[cl.Descriptor]
	}
}
