"""Stock-flow models in OASIS XMILE 1.0, as Stella and Vensim exchange them."""
