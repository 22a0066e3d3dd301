"""Load control: sheds air conditioners and heat pumps by switching them minute by minute."""
